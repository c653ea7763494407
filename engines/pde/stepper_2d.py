"""The backward equation in the spot and its variance, by ADI steps, and its transpose.

Early exercise is by the splitting of Ikonen and Toivanen (2009): a multiplier, carried from step
to step as a source, is the rate at which exercise holds the value up.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.models.variance import VarianceProcess
from engines.numerics.arrays import BoolArray, FloatArray, floats
from engines.numerics.lagrange import lagrange_weights
from engines.pde import adi
from engines.pde.adi_operator import StepTerms
from engines.pde.diffusion import add_table_gradient, diffusion_today, span_diffusions
from engines.pde.stepping import Edges, Grid, Obstacle, Span
from engines.pde.variance_grid import variance_grid


class _Kept(NamedTuple):
    """The inputs of one step, and where the option was not exercised after it."""

    values: FloatArray
    ends: FloatArray
    multiplier: FloatArray
    held: BoolArray | None = None


class AdiStepper:
    def __init__(
        self, grid: Grid, process: VarianceProcess, intervals: int, scheme: adi.AdiScheme
    ) -> None:
        self.grid, self.scheme, self.variance_today = grid, scheme, process.v0
        self.axis = variance_grid(process, grid.timeline.times, intervals)
        self.variance_nodes, self.today = self.axis.nodes.size, self.axis.start
        self.work = adi.adi_workspace(self.variance_nodes, grid.nodes.size)

    def _steps(self, span: Span) -> list[tuple[adi.AdiScheme, StepTerms]]:
        line, nodes = self.grid.timeline, self.grid.nodes
        lengths, drifts = np.diff(line.times).tolist(), line.drifts.tolist()
        # Modified Craig-Sneyd halves the stiffest modes in each step, and first-order steps
        # would only cost it accuracy.
        damping = self.scheme if self.scheme == adi.MODIFIED_CRAIG_SNEYD else adi.DAMPING
        return [
            (
                damping if line.damped[k] else self.scheme,
                StepTerms(k, lengths[k], nodes, diffusion, drifts[k], *span[2:]),
            )
            for k, diffusion in enumerate(span_diffusions(self.grid, span), span.begin)
        ]

    def _proceeds(self, obstacle: Obstacle, level: int) -> FloatArray:
        line = self.grid.timeline
        gain = obstacle.sign * (line.scales[level] * self.grid.nodes - obstacle.strike)
        return line.discounts[level] * gain

    def backward(
        self, values: FloatArray, span: Span, edges: Edges, obstacle: Obstacle, record: bool
    ) -> list[_Kept]:
        steps, live = self._steps(span), slice(span.first, span.last + 1)
        kept = []
        multiplier = np.zeros(values.shape[1:]) if obstacle.sign else adi.NOTHING
        edges.tapped[-1] = values[0].T[list(edges.taps)]
        for side, node in _absorbing(span):
            values[:, :, node] = edges.given[-1, side]
            if obstacle.sign:
                values[:, :, node] = np.maximum(
                    values[:, :, node], self._proceeds(obstacle, span.end)[node]
                )
        for k in reversed(range(len(steps))):
            (scheme, terms), ends = steps[k], edges.given[k]
            if obstacle.sign:
                proceeds = self._proceeds(obstacle, terms.number)
                ends = np.maximum(ends, proceeds[[span.first, span.last], None])
            if record:
                kept.append(_Kept(values.copy(), ends, multiplier.copy()))
            for layer in values:
                adi.step(scheme, self.axis, terms, self.work, layer, ends, multiplier)
            if obstacle.sign:
                free = values[0, :, live] - terms.dt * multiplier[:, live]
                if record:
                    kept[-1] = kept[-1]._replace(held=free > proceeds[live])
                values[0, :, live] = np.maximum(free, proceeds[live])
                multiplier[:, live] = (values[0, :, live] - free) / terms.dt
            if edges.taps[1]:
                edges.tapped[k] = values[0].T[list(edges.taps)]
        return kept[::-1]

    def forward(self, weights: FloatArray, span: Span) -> None:
        for scheme, terms in self._steps(span):
            for layer in weights:
                adi.step_transposed(scheme, self.axis, terms, self.work, layer)

    def adjoint(
        self,
        weights: FloatArray,
        span: Span,
        edges: Edges,
        obstacle: Obstacle,
        record: list[_Kept],
        gradient: FloatArray,
    ) -> None:
        steps, live = self._steps(span), slice(span.first, span.last + 1)
        by_diffusion = np.zeros((len(steps), self.grid.nodes.size))
        by_multiplier = np.zeros(weights[0, :, live].shape)
        for k, (scheme, terms) in enumerate(steps):
            _add_taps(weights, edges, k)
            before, ends, source, held = record[k]
            if held is not None:
                weights[0, :, live] = np.where(held, weights[0, :, live], -by_multiplier / terms.dt)
                by_multiplier = -terms.dt * weights[0, :, live]
            for values, layer in zip(before, weights, strict=True):
                adi.step(scheme, self.axis, terms, self.work, values, ends, source)
                adi.step_transposed(scheme, self.axis, terms, self.work, layer)
                adi.add_log_gradient(scheme, self.axis, terms, self.work, by_diffusion[k])
                increments = adi.increment_weights(self.work, terms)
                by_multiplier += terms.dt * increments
                for side, _ in _absorbing(span):
                    edges.given[k, side] += increments[:, -side]
            by_diffusion[k] /= np.where(terms.diffusion > 0, terms.diffusion, np.inf)
        for side, node in _absorbing(span):
            edges.given[-1, side] += weights[0, :, node]
            weights[:, :, node] = 0.0
        _add_taps(weights, edges, -1)
        add_table_gradient(self.grid, span.begin, by_diffusion, gradient)

    def variance_terms(self, stencil: FloatArray) -> FloatArray:
        axis = self.axis
        starts, weights = lagrange_weights(axis.nodes, floats(axis.nodes[self.today]), 5)
        slope, curvature = np.zeros((2, self.variance_nodes))
        near = slice(starts[0], starts[0] + weights.shape[2])
        slope[near], curvature[near] = weights[1:, 0]
        noise = axis.vols[0] * axis.shapes[self.today]
        spot_noise = math.sqrt(diffusion_today(self.grid) * self.variance_today)
        return np.outer(0.5 * noise**2 * curvature + axis.speed * slope, stencil[0]) + np.outer(
            axis.correlations[0] * noise * spot_noise * slope, stencil[1]
        )


def _absorbing(span: Span) -> list[tuple[int, int]]:
    """The side and the node of each absorbing end."""
    return [(0, span.first)] * span.low_absorbs + [(1, span.last)] * span.high_absorbs


def _add_taps(weights: FloatArray, edges: Edges, level: int) -> None:
    for side, node in enumerate(edges.taps):
        weights[0, :, node] += edges.tapped[level, side]
