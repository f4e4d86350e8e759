"""Poses refined by shape and texture together on one level, and how well each pattern fits."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.fitting.loop import Fit, run_icp
from icpreg.fitting.photometric import Textures
from icpreg.jit.threads import run_together
from icpreg.registration import limits
from icpreg.registration.pair import Pair
from icpreg.registration.pyramid import Pyramid
from icpreg.trust.evidence import Evidence
from icpreg.trust.freedom import Information
from icpreg.trust.limits import LEAST_CORRELATION
from icpreg.trust.marks import Slides
from icpreg.trust.pattern import Pattern, compare_patterns


class TexturedPair:
    """The two surfaces at the coarse or the fine scale, with their textures."""

    def __init__(self, coarse: Pair, is_fine: bool = False) -> None:
        jobs = [partial(_textured, side, is_fine) for side in (coarse.source, coarse.target)]
        self.source, self.target = run_together(jobs, coarse.problem.threads)
        self.voxel, self._coarse = coarse.voxel / (limits.FINE_PER_COARSE if is_fine else 1), coarse
        self.is_fine = is_fine
        self._sketch: Surface | None = None

    @property
    def textures(self) -> Textures:
        return Textures(self.source, self.target)

    def pattern_at(self, pose: np.ndarray) -> Pattern:
        return compare_patterns(self.source, self.target, pose, limits.TEXTURE_GATE * self.voxel)

    def same(self, first: np.ndarray, second: np.ndarray) -> bool:
        return (
            self._coarse.voxels_between(first, second) * self._coarse.voxel
            < limits.TEXTURE_GATE * self.voxel
        )

    def refined(
        self, start: np.ndarray, held: np.ndarray | None = None, stays: bool = False
    ) -> Fit:
        """`held` is a twist along which the pose must not move. With `stays` it takes no step."""
        coarse, options = self._coarse, self._coarse.problem.options
        if self._sketch is None:
            self._sketch = self.source.subset(self._sketched_slots())
        settings = replace(
            coarse.settings(limits.NEAR[-1]),
            gate=min(limits.TEXTURE_GATE * coarse.voxel, options.max_distance or math.inf),
            kernel_scale=limits.WIDEST_KERNEL * coarse.voxel,
            tolerance=limits.STAGE_TOLERANCE * self.voxel,
            max_iterations=0 if stays else min(limits.TEXTURE_STEPS, options.max_iterations),
            metric="plane",
            textures=Textures(self._sketch, self.target),
        )
        if held is not None:
            lengths = np.array([coarse.source.cloud.radius] * 3 + [1] * 3 + [1.0]) ** 2
            others = np.linalg.svd((settings.allowed.T @ (lengths * held))[None])[2][1:].T
            settings = replace(settings, allowed=settings.allowed @ others)
        return run_icp(self._sketch, self.target, start, settings, coarse.problem.monitor)

    def stopped_by_marks(self, lines: list[tuple[np.ndarray, np.ndarray]]) -> list[np.ndarray]:
        """Slide each pose along its twist. The places where its marks meet about best, if any.

        A long slide drifts to the side, so a place is refined before its marks are believed.
        """
        slides = Slides(self.source, self.target, self.voxel)
        found = (slides.valleys(pose, twist)[: limits.MOST_SYMMETRIC] for pose, twist in lines)
        if not (valleys := [valley for each in found for valley in each]):
            return []
        held = [self.refined(valley.stop.pose, valley.twist).pose for valley in valleys]
        stops = slides.stops(np.array(held))
        best, valley = min(zip(stops, valleys, strict=True), key=lambda each: each[0].share)
        flanks = np.array([self.refined(pose, valley.twist).pose for pose in valley.flanks])
        if not all(map(best.is_held_by, slides.stops(flanks))):
            return []
        # A pattern of the sensor's own would pull the last fit away from the marks.
        if not self.same(self.refined(best.pose).pose, best.pose):
            return []
        return [stop.pose for stop in stops if not best.beats(stop)]

    def to_finish_on(self, evidence: Evidence) -> Textures:
        textures = clearest(
            self.textures, lambda: TexturedPair(self._coarse, is_fine=True).textures
        )
        return with_free_twists(textures, evidence)

    def _sketched_slots(self) -> np.ndarray:
        """Points from all over, and as many again from where the pattern stands out."""
        source, texture = self.source, self.source.texture(1)
        salience = np.sum([*map(texture.salience, range(len(texture.values)))], axis=0)
        totals = source.per_point(salience).cumsum()
        count = limits.JUDGED_POINTS // 2 * max(1, round(len(source) / len(self.target)))
        salient = np.searchsorted(totals, (np.arange(count) + 0.5) * (totals[-1] / count))
        slots = spread_sample(np.arange(len(source)), count)
        return np.union1d(slots, salient.clip(max=len(source) - 1))


class PatternFit(NamedTuple):
    """How well the pattern matches at a pose, beside what the shape leaves free there."""

    level: TexturedPair
    common: Pattern
    shape: Information
    loose: np.ndarray  # (7, k): the twists that neither the shape nor the pattern resists
    softest: np.ndarray  # (7, 1): the free twist along which the pattern agrees least, or none
    by_marks: bool  # whether marks along lines hold that twist

    @classmethod
    def of(
        cls, level: TexturedPair, pose: np.ndarray, shape: Information, by_marks: bool
    ) -> "PatternFit":
        pattern = level.pattern_at(pose)
        correlations, twists = pattern.along_free(shape)
        loose = twists[:, (correlations < LEAST_CORRELATION) & (not by_marks)]
        return cls(level, pattern, shape, loose, twists[:, :1], by_marks)

    @property
    def matches(self) -> bool:
        return self.common.matches(self.shape)

    @property
    def score(self) -> float:
        return self.common.score(self.shape)

    @property
    def is_fixed(self) -> bool:
        return not self.loose.size


def clarity(textures: Textures) -> float:
    return min(each.texture(1).clear_share() for each in textures[:2])


def with_free_twists(textures: Textures, evidence: Evidence) -> Textures:
    shape = evidence.information
    return textures._replace(free=shape.twists[:, shape.free]) if shape else textures


def clearest(coarse: Textures, make_fine: Callable[[], Textures]) -> Textures:
    """Fine points place a sharp edge best. Coarse ones lose nothing of a gentle slope but noise."""
    if clarity(coarse) > limits.RESOLVED:
        return coarse
    return fine if clarity(fine := make_fine()) > limits.RESOLVED * clarity(coarse) else coarse


def _textured(pyramid: Pyramid, fine: bool) -> Surface:
    surface = pyramid.fine() if fine else pyramid.coarse
    surface.texture(1)
    return surface
