"""A genetic algorithm with roulette selection and elitism (Ghobadian, Heshmati and Fatemi, 2020), on pygad."""

import logging
from typing import Any

import numpy as np

from epaopt.search.isolation import borrowed_random_state
from epaopt.search.settings import GeneticSettings
from epaopt.search.space import SearchSpace

_REAL_BITS = 10  # for a variable that is not an integer


class _Breeding:
    """The coding, and operators on whole populations. pygad's own go gene by gene, at ten times the cost."""

    def __init__(self, settings: GeneticSettings, space: SearchSpace) -> None:
        self._settings, self._space, self._random = settings, space, space.random
        counts = np.where(space.integer, space.upper - space.lower + 1, 2**_REAL_BITS).astype(np.int64)
        if settings.coding == "binary":
            bits = np.maximum(np.ceil(np.log2(counts)), 1).astype(np.int64)
            self._place = np.concatenate([2 ** np.arange(count)[::-1] for count in bits])
            self._first, self._span, self.alleles = np.cumsum(bits) - bits, 2**bits, np.full(bits.sum(), 2)
        else:
            self._place, self._first = np.ones(len(counts), np.int64), np.arange(len(counts))
            self._span = self.alleles = counts
        self._mutation = min(0.04, 1.5 / len(self.alleles)) if settings.mutation is None else settings.mutation

    def first_population(self) -> np.ndarray:
        genes = self._random.integers(0, self.alleles, (self._settings.population, len(self.alleles)))
        if (best := self._space.best) is not None:
            values = np.minimum(best * self._span, self._span - 1).astype(np.int64)
            genes[0] = np.repeat(values, np.diff(self._first, append=len(self.alleles))) // self._place % self.alleles
        return genes

    def fitness(self, _ga: Any, genes: np.ndarray, _indices: Any) -> list[float]:
        values = np.add.reduceat(np.atleast_2d(genes) * self._place, self._first, axis=1)
        return (-self._space.evaluate(self._space.from_unit((values + 0.5) / self._span))).tolist()

    def roulette(self, fitness: np.ndarray, count: int, ga: Any) -> tuple[np.ndarray, np.ndarray]:
        """A slice of the wheel shrinks with the distance from the best, in units of the typical distance."""
        behind = np.max(fitness) - np.asarray(fitness)
        slices = 1 / (1 + behind / (np.quantile(behind[behind > 0], 0.25) if behind.any() else 1)) ** 2
        chosen = self._random.choice(len(slices), count, p=slices / slices.sum())
        return ga.population[chosen].copy(), chosen

    def crossover(self, parents: np.ndarray, shape: tuple[int, int], _ga: Any) -> np.ndarray:
        count, genes = shape
        cuts = np.where(
            self._random.random(count) < self._settings.crossover, self._random.integers(0, genes, count), genes
        )
        first, second = (parents[(np.arange(count) + shift) % len(parents)] for shift in (0, 1))
        return np.where(np.arange(genes) < cuts[:, None], first, second)

    def mutate(self, offspring: np.ndarray, _ga: Any) -> np.ndarray:
        """A bit flips. An integer gene mostly moves to a value near it."""
        jump = self._random.geometric(np.minimum(0.6, 12 / self.alleles), offspring.shape)
        moved = np.clip(offspring + jump * self._random.choice([-1, 1], offspring.shape), 0, self.alleles - 1)
        changed = np.where(self.alleles == 2, 1 - offspring, moved)
        return np.where(self._random.random(offspring.shape) < self._mutation, changed, offspring)


def genetic_search(settings: GeneticSettings, space: SearchSpace) -> None:
    import pygad

    breeding = _Breeding(settings, space)
    silent = logging.Logger("pygad")  # outside the logging tree; left to itself, pygad adds a handler to that
    silent.addHandler(logging.NullHandler())
    with borrowed_random_state(space.random):
        pygad.GA(
            num_generations=settings.generations,
            num_parents_mating=settings.population,
            initial_population=breeding.first_population(),
            gene_type=int,
            fitness_func=breeding.fitness,
            fitness_batch_size=settings.population,
            parent_selection_type=breeding.roulette,
            crossover_type=breeding.crossover,
            mutation_type=breeding.mutate,
            keep_elitism=min(settings.elites, settings.population - 1),
            logger=silent,
            suppress_warnings=True,
        ).run()
