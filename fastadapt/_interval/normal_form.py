"""Whether a map leaves a graph as it is, in exact arithmetic: both come to the same normal form.

The form knows that sums and products take their terms in any order, and which functions are even or odd. It
knows no other identity, so it misses some symmetries, and claims no false one.
"""

import collections
import math
from collections.abc import Hashable, Iterator
from fractions import Fraction

from .._ad.operations import ARITY, OPERATIONS
from .._ad.ops import Op
from .._symmetry.maps import Map, Move
from .blocks import Block

Form = tuple[Fraction, int]  # A form is a factor times an atom, and atoms are known by their numbers.
_ONE = 0  # A constant is a multiple of this atom.
_ADDITIVE = (Op.ADD, Op.SUBTRACT, Op.NEGATE)


class NormalForms:
    """With `mixes_outputs`, a symmetry may put the outputs in another order and give them other factors."""

    def __init__(self, block: Block, mixes_outputs: bool) -> None:
        graph, self._block, self._mixes_outputs = block.graph, block, mixes_outputs
        order = graph.order(block.roots)
        uses = collections.Counter([*block.roots, *(n for node in order for n in graph.operands(node))])
        in_sums = {n for node in order if graph.nodes[node][0] in _ADDITIVE for n in graph.operands(node)}
        # Partial sums get no form of their own, or a long sum would take quadratic time.
        self._partial_sums = {n for n in in_sums if graph.nodes[n][0] in _ADDITIVE and uses[n] == 1}
        self._order = [node for node in order if node not in self._partial_sums]
        self._atoms: dict[Hashable, int] = {(): _ONE}
        self._terms: dict[int, dict[int, Fraction]] = {}  # The weighted terms of each atom that is a sum.
        self._factors: dict[int, dict[int, int]] = {_ONE: {}}  # The powers in each atom that is a product.
        self._own = self._of_roots(())

    def is_invariant(self, moves: Map) -> bool:
        return self._of_roots(moves) == self._own

    def _atom(self, *key: Hashable) -> int:
        return self._atoms.setdefault(key, len(self._atoms))

    def _sum(self, forms: list[Form]) -> Form:
        """A term that cancels stays, with the weight 0, as it may be undefined somewhere."""
        terms: dict[int, Fraction] = collections.defaultdict(Fraction)
        for weight, atom in forms:
            for inner, own in self._terms.get(atom, {atom: Fraction(1)}).items():
                terms[inner] += weight * own
        terms = {atom: terms[atom] for atom in sorted(terms) if atom != _ONE or terms[atom]}
        lead = next(filter(None, terms.values()), Fraction(bool(terms)))
        if len(terms) <= 1 and all(terms.values()):
            return lead, next(iter(terms), _ONE)
        terms = {atom: weight / lead for atom, weight in terms.items()}
        self._terms[atom := self._atom(Op.ADD, *terms.items())] = terms
        return lead, atom

    def _product(self, *powers: tuple[Form, int]) -> Form:
        weight, factors = Fraction(1), collections.Counter[int]()
        for (own, atom), exponent in powers:
            weight *= own**exponent
            for inner, count in self._factors.get(atom, {atom: 1}).items():
                factors[inner] += count * exponent
        if factors.total() <= 1:
            return weight, next(iter(factors), _ONE)
        self._factors[atom := self._atom(Op.MULTIPLY, *sorted(factors.items()))] = factors
        return weight, atom

    def _reciprocal(self, form: Form) -> Form:
        return 1 / form[0], _ONE if form[1] == _ONE else self._atom(Op.DIVIDE, form[1])

    def _signed_terms(self, root: int) -> Iterator[tuple[int, int]]:
        stack = [(1, root)]
        while stack:
            sign, node = stack.pop()
            op, left, right = self._block.graph.nodes[node]
            if node != root and node not in self._partial_sums:
                yield sign, node
            elif op == Op.NEGATE:
                stack.append((-sign, left))
            else:
                stack += [(sign, left), (sign if op == Op.ADD else -sign, right)]

    def _of_operation(self, op: Op, operands: list[Form], right: int) -> Form:
        operation, (weight, atom) = OPERATIONS[op], operands[0]
        if all(form[0] for form in operands):  # A product with 0 is left alone, as it may be undefined.
            if op in (Op.MULTIPLY, Op.DIVIDE):
                other = operands[1] if op == Op.MULTIPLY else self._reciprocal(operands[1])
                return self._product((operands[0], 1), (other, 1))
            if op == Op.SQUARE or (op == Op.WHOLE_POWER and right > 0):
                return self._product((operands[0], 2 if op == Op.SQUARE else right))
        if operation.parity:
            return Fraction(operation.parity if weight < 0 else 1), self._atom(op, abs(weight), atom)
        operands = sorted(operands) if operation.is_choice else operands
        return Fraction(1), self._atom(op, *operands, right * operation.has_exponent)

    def _of_roots(self, moves: Map) -> Hashable:
        graph, moved = self._block.graph, {move.axis: move for move in moves}
        forms: dict[int, Form] = {}
        for node in self._order:
            op, left, right = graph.nodes[node]
            if op == Op.INPUT:
                _, source, sign, shift = moved.get(left, Move(left, left))
                forms[node] = self._sum([(Fraction(sign), self._atom(op, source)), (Fraction(shift), _ONE)])
            elif op == Op.CONSTANT:
                is_finite = math.isfinite(left)
                forms[node] = (
                    (Fraction(left), _ONE) if is_finite else (Fraction(1), self._atom(op, repr(left)))
                )
            elif op in _ADDITIVE:
                forms[node] = self._sum([(s * forms[n][0], forms[n][1]) for s, n in self._signed_terms(node)])
            else:
                forms[node] = self._of_operation(op, [forms[n] for n in (left, right)[: ARITY[op]]], right)
        roots = [forms[root] for root in self._block.roots]
        if self._mixes_outputs:
            return frozenset((bool(weight), atom) for weight, atom in roots)
        return tuple(roots)
