"""Proposing each skin of a thin part. Thinning merges the two, and a scan may lie on either."""

from collections.abc import Iterator

from icpreg.registration import limits
from icpreg.registration.candidates import Proposal
from icpreg.registration.contest import Contest, Effort
from icpreg.registration.matches import DescriptorMatches
from icpreg.registration.peeling import faces_of_sheet, skins_of_cloud, skins_of_mesh
from icpreg.registration.ranking import rank


def from_skins(contest: Contest) -> Iterator[Proposal]:
    if contest.effort is not Effort.THOROUGH or not contest.candidates:
        return
    pair = contest.pair
    for peeled in [] if rank(contest).is_decisive else faces_of_sheet(pair):
        # Merged skins hide a sheet's shape from the descriptors, so each is searched on its own.
        for pose, _ in DescriptorMatches(peeled).poses(limits.QUICK, 0)[: limits.QUICK.refined]:
            yield Proposal(pose, peeled=peeled)
    best, pair.problem.monitor.stage = rank(contest).best.candidate, "final"
    for peeled, pose in skins_of_mesh(pair, best.pose) or skins_of_cloud(pair, best.pose):
        yield Proposal(pair.problem.within_motion(pose), peeled=peeled, whole=best)
