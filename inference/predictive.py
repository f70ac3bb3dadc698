"""The probability that a fitted program of a user's own gives to new data.

The shared sites come from the posterior, and labels are summed out. The sites that belong to a
new document are integrated out by importance sampling: from a mean field fitted to the document,
mixed with the prior so that no weight is unbounded. Each unit's figure is its probability given
the units before it in its document, so a document's figures add up to its own.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from pyro import poutine
from torch import Tensor

from mixgram.inference.natural import MeanField, conjugate_sites
from mixgram.inference.own_program import PROGRAM_ERRORS, OwnProgram, local_sites, side_sites
from mixgram.inference.pyro_runs import Latent, Latents, survey
from mixgram.inference.svi import climb_elbo
from mixgram.inference.terms import DOCUMENTS, UNITS, Splitter, Terms, levels_of, refusal, sizes_of
from mixgram.inference.trace import Trace
from mixgram.models.core.problem import HeldOut, NewData
from mixgram.runtime import progress
from mixgram.runtime.errors import InputError

_PARTICLES = 512
_WIDENINGS = (0.0, 1.0, 1.0, 2.0)  # the proposals take turns, and 0 stands for the prior
_FITTING_STEPS, _FITTING_TOLERANCE = 60, 1e-4
_FEWEST_EFFECTIVE, _MOST_DOUBTFUL = 5, 0.1  # draws for a document, and the share with fewer
_IMPOSSIBLE, _FLOOR = -1e20, -1e7  # a running sum would lose everything else beside the first


def log_predictive(own: OwnProgram, data: Any, seed: int) -> HeldOut:
    """Score new data through a program, or raise an InputError that says why that cannot be."""
    new = own.problem.new_data(data)
    with own.running(seed):
        try:
            return _Scorer(own, new).held_out()
        except InputError:
            raise
        except PROGRAM_ERRORS as error:
            raise refusal(
                f"on other data it raised {type(error).__name__}: {error}. It must take all that "
                "it knows of the text from its argument, such as data.documents."
            ) from error


class _Scorer:
    """One program and one set of new data."""

    def __init__(self, own: OwnProgram, new: NewData) -> None:
        self.own, self.new, self.data = own, new, new.given({})
        model, training = own.program.model, own.program.data
        probe = training.alternatives()
        self.latents, on_probe = survey(model, self.data), survey(model, probe)
        if odd := self.latents.sites.keys() ^ own.latents.sites.keys():
            raise refusal(f"its site {min(odd)!r} comes and goes with the data. Use a plate.")
        levels = levels_of([(training, own.latents), (self.data, self.latents), (probe, on_probe)])
        self.local = local_sites(own.latents, self.latents, on_probe)
        shared = {name: v for name, v in own.latents.starts.items() if name not in self.local}
        with torch.no_grad():
            ignored = [*shared, *side_sites(own.program, shared)]
        self.split = Splitter(model, own.latents.plate_nesting, levels, self.local, ignored)
        self.places = {name: self._place(name, on_probe, probe) for name in self.local}
        with torch.no_grad():
            levels_used = self.split(self.data, self.latents.starts | shared).likelihoods.keys()
            if not levels_used:
                raise refusal("none of its observed sites depends on its argument, the data.")
            self._check_total(probe, shared, on_probe)
        self.is_by_unit = DOCUMENTS not in levels_used
        is_grouped = not self.is_by_unit or any(at[0] == DOCUMENTS for at in self.places.values())
        self.groups = self.data.documents if is_grouped else torch.arange(len(self.data.documents))
        self.group_count = self.data.document_count if is_grouped else len(self.groups)

    def _place(self, name: str, on_probe: Latents, probe: Any) -> tuple[str, int | None]:
        """Return what a local site has an entry for, and along which axis: None for its rows."""
        site = self.latents.sites[name]
        if plate := self.split.plate_of(site.plates):
            return self.split.levels[plate.name], plate.dim
        runs = (site, self.data), (on_probe.sites[name], probe)
        if all(each.rows and each.rows.count == data.document_count for each, data in runs):
            return DOCUMENTS, None
        raise refusal(
            f"the shape of its site {name!r} depends on the data. Put that in a plate named "
            "'documents', of size data.document_count, and it will be integrated out."
        )

    def _check_total(self, probe: Any, shared: dict[str, Tensor], on_probe: Latents) -> None:
        """Refuse a program under which the outcomes of one draw do not have probability one."""
        alike = {}
        for name, (_, axis) in self.places.items():
            site = on_probe.sites[name]
            if axis is None:
                alike[name] = site.start.view(probe.document_count, -1)[0].repeat(
                    probe.document_count
                )
            else:
                axis -= site.support.event_dim
                alike[name] = site.start.narrow(axis, 0, 1).expand_as(site.start)
        logs = torch.stack([*self.split(probe, shared | alike).likelihoods.values()]).sum(0)
        if abs((total := float(logs.exp().sum())) - 1) > 1e-4:
            raise refusal(
                f"its probabilities for one word sum to {total:.4g} and not to 1, so they compare "
                "with no other model's. Normalise whatever it scales or adds to."
            )

    def held_out(self) -> HeldOut:
        """Average the particles, and return each unit's figure in the form that fits give."""
        opens = torch.diff(self.groups, prepend=torch.tensor([-1])) > 0
        firsts = opens.nonzero()[:, 0][opens.cumsum(0) - 1]
        prefixes = torch.full((len(self.groups),), -torch.inf)
        totals = squares = torch.full((self.group_count,), -torch.inf)
        count = 0
        for weights, units in self._particles():
            units = torch.where(units > _IMPOSSIBLE, units, _FLOOR)
            running = units.cumsum(0)
            prefixes = prefixes.logaddexp(
                weights[self.groups] + running - (running - units)[firsts]
            )
            weights = weights.index_add(0, self.groups, units)
            totals, squares = totals.logaddexp(weights), squares.logaddexp(2 * weights)
            count += 1
        doubtful = (2 * totals - squares).exp() < _FEWEST_EFFECTIVE
        if self.local and doubtful.double().mean() > _MOST_DOUBTFUL:
            raise refusal(
                f"{self.local[0]!r} could not be integrated out, since for {int(doubtful.sum()):,} "
                f"of {len(doubtful):,} documents a few draws carry all the weight. Use shorter "
                "documents, or fewer numbers for each."
            )
        logs = (prefixes - torch.where(opens, np.log(count), prefixes.roll(1))).numpy()
        rest, owners = self.new.rest, self.new.owners
        if owners is not None:
            logs = np.bincount(owners, logs, len(rest.tokens))
        elif not self.is_by_unit:  # only whole documents have a probability, so it is shared out
            groups = self.groups.numpy()
            tokens = rest.tokens.clip(1)
            logs = (np.bincount(groups, logs) / np.bincount(groups, tokens).clip(1))[
                groups
            ] * tokens
            rest = rest._replace(groups=groups)
        logs[logs < _FLOOR / 2] = -np.inf
        return rest._replace(log_probabilities=rest.log_probabilities + logs)

    def _particles(self) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield each particle's log weight by group, and its log likelihood by unit."""
        field, turns = None, _PARTICLES // self.own.world_count(self.local) // len(_WIDENINGS)
        with progress.task("Scoring through your program"):
            for shared, tables in self.own.worlds(self.local):
                data = self.new.given(tables)
                if self.local and field is None:
                    field = self._fitted_field(data, shared)
                for widening in _WIDENINGS * turns if field else (0.0,):
                    with torch.no_grad():
                        drawn = {
                            name: factor.draw(1, widening)[0]
                            for name, factor in (field.factors if field else {}).items()
                            if widening
                        }
                        terms = self.split(data, shared | drawn)
                        weights = self._log_weights(terms, field)
                    yield weights, terms.likelihoods.get(UNITS, torch.zeros(len(self.groups)))

    def _fitted_field(self, data: Any, shared: Mapping[str, Tensor]) -> MeanField:
        """Fit the local sites to the new data, with the others held."""
        model = poutine.condition(self.split.model, dict(shared))
        latents = survey(model, data)._replace(parameters=[])
        field = MeanField(latents.sites, conjugate_sites(model, data, latents))
        program = self.own.program._replace(data=data, model=model)
        trace = Trace(max(int(self.new.rest.tokens.sum()), 1))
        climb_elbo(program, latents, field, None, trace, _FITTING_STEPS, _FITTING_TOLERANCE)
        return field

    def _log_weights(self, terms: Terms, field: MeanField | None) -> Tensor:
        """Return, by group, its own terms plus log prior over proposal for the local sites."""
        weights = terms.likelihoods.get(DOCUMENTS, torch.zeros(self.group_count))
        if field is None:
            return weights
        prior = torch.zeros(self.group_count)
        proposals = {widening: prior for widening in _WIDENINGS if widening}
        for name, site in terms.local.items():
            by_row = self.places[name][1] is None
            log_prior = site["fn"].log_prob_by_row if by_row else site["fn"].log_prob
            prior = prior + self._by_group(name, log_prior(site["value"]))
            for widening in proposals:
                density = field.factors[name].log_density(site["value"], widening)
                proposals[widening] = proposals[widening] + self._by_group(name, density)
        mixed = torch.stack([proposals.get(each, prior) for each in _WIDENINGS]).logsumexp(0)
        ratios = prior - mixed + np.log(len(_WIDENINGS))
        return weights + ratios.nan_to_num(-torch.inf, neginf=-torch.inf)

    def _by_group(self, name: str, logs: Tensor) -> Tensor:
        """Sum a local site's log densities, whose plates' axes come first, within each group."""
        (level, axis), site = self.places[name], self.latents.sites[name]
        if axis is not None:
            logs = logs.movedim(axis + _batch_axes(site), 0)
        logs = logs.reshape(sizes_of(self.data)[level], -1).sum(1)
        return (
            logs
            if level == DOCUMENTS
            else logs.new_zeros(self.group_count).index_add(0, self.groups, logs)
        )


def _batch_axes(site: Latent) -> int:
    return site.start.dim() - site.support.event_dim
