"""One attempt of `register`: propose, refine, rank, finish, measure and judge."""

from collections.abc import Iterator

from icpreg.registration.candidates import Proposal, refine
from icpreg.registration.contest import Admits, Contest, Effort, Ranking
from icpreg.registration.finish import finish
from icpreg.registration.from_descriptors import from_descriptors, looks_promising
from icpreg.registration.from_skins import from_skins
from icpreg.registration.from_start import from_start
from icpreg.registration.from_symmetry import from_symmetry
from icpreg.registration.from_texture import from_texture
from icpreg.registration.from_walls import from_walls
from icpreg.registration.measure import measure, report
from icpreg.registration.pair import Pair
from icpreg.registration.ranking import rank
from icpreg.registration.result import Registration
from icpreg.registration.what_if import mirror_image
from icpreg.trust.limits import STRAY_RATIO
from icpreg.trust.verdict import judge

PROPOSERS = (from_start, from_texture, from_descriptors, from_walls, from_symmetry, from_skins)


def attempt(pair: Pair) -> Registration:
    ranking = search(pair)
    best = ranking.best.candidate
    finished = best.finished or finish(pair, best.fit, best.textures())
    findings = measure(finished, ranking, _search_mirror_image(pair, ranking))
    return report(finished, ranking, findings, judge(findings))


def search(pair: Pair, effort: Effort = Effort.THOROUGH, admits: Admits | None = None) -> Ranking:
    contest = Contest(pair, effort, admits)
    for proposal in propose(contest):
        contest.add(refine(pair, proposal, contest.textured))
        if pair.problem.monitor.out_of_time():
            break
    if not contest.candidates:
        contest.candidates.append(refine(pair, Proposal(pair.problem.start.pose)))
    return rank(contest)


def _search_mirror_image(pair: Pair, ranking: Ranking) -> Ranking | None:
    """Only if the pair leaves a doubt. A 2-D cloud's mirror image is the same one turned over."""
    is_clean = ranking.is_decisive and ranking.best.candidate.seen_through < STRAY_RATIO
    if is_clean or pair.source.cloud.plane is not None or pair.problem.monitor.out_of_time():
        return None
    image = mirror_image(pair)
    return search(image) if looks_promising(image) else None


def propose(contest: Contest) -> Iterator[Proposal]:
    """Each proposer sees the candidates so far, and proposes nothing if they leave no need."""
    for proposer in PROPOSERS:
        yield from proposer(contest)
