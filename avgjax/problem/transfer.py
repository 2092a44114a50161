"""A transfer as users hold it, which can also give its model and its first state."""

from typing import TYPE_CHECKING, Any

from avgjax.constants import Number
from avgjax.errors import InputError
from avgjax.problem.case_fields import CaseFields, named_costates
from avgjax.problem.departure import Departure
from avgjax.values import number

if TYPE_CHECKING:
    from avgjax.dynamics.model import Model


class Transfer(CaseFields):
    """The arguments are the case file's keys: its top level, `[model]`, and a class a table."""

    def model(self, *, unaveraged: bool = False) -> "Model":
        """The pytree that `hamiltonian`, `rates`, `jacobian` and `propagate` take."""
        from avgjax.problem import canonical  # only now is JAX needed

        model = canonical.model(self, unaveraged=unaveraged)
        return canonical.with_resonance(model, self, self.initial.a_km)

    def initial_state(
        self, costates: Any = None, *, days: Number = None, unaveraged: bool = False
    ) -> Any:
        """The 18 numbers at departure; with arrays that age, also the fluence and its costate.

        `costates` is λp λf λg λh λk λm, those with λL before λm, all nine, or a mapping by name.
        It defaults to the transfer's own. A minimum-time transfer needs `days`. With
        `unaveraged`, L is the true longitude, which that model takes.
        """
        from avgjax.problem import canonical

        days = self.days if days is None else number("days", days)
        if days is None:
            raise InputError('days is missing: with objective = "time", give the days to fly')
        costates = self.costates if costates is None else costates
        return canonical.initial_state(
            self, named_costates({} if costates is None else costates), days, unaveraged
        )


def transfer_after(departure: Departure, **others: Any) -> Transfer:
    """`others` are a target, its objective, and any limits of its own."""
    transfer = Transfer(**departure.arguments_for(Transfer) | others)
    given = (name for name, value in others.items() if value is not None)
    transfer._set(named_keys=departure.named_keys.union(given))
    return transfer
