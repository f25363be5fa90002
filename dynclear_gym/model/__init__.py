"""The model without Gymnasium: state, clearing, transition, feasible allocations and Gini."""

from dynclear_gym.model.account import Account, Cleared
from dynclear_gym.model.clearing import paid_shares
from dynclear_gym.model.fire_sales import FireSales
from dynclear_gym.model.gini import Fairness, gini
from dynclear_gym.model.objective import Objective
from dynclear_gym.model.priority import by_priority
from dynclear_gym.model.rules import Rules, UnsupportedRule
from dynclear_gym.model.shock import Shock
from dynclear_gym.model.state import State
from dynclear_gym.model.transition import holds_sparsely, initial_state, transition
from dynclear_gym.model.trials import Trials

__all__ = [
    "Account",
    "Cleared",
    "Fairness",
    "FireSales",
    "Objective",
    "Rules",
    "Shock",
    "State",
    "Trials",
    "UnsupportedRule",
    "by_priority",
    "gini",
    "holds_sparsely",
    "initial_state",
    "paid_shares",
    "transition",
]
