"""The paper's policy: one round's LP (plain, log or fair), its roundings, its integer program."""

from dynclear_baselines.myopic.integer import MyopicIP
from dynclear_baselines.myopic.lp import MyopicLP
from dynclear_baselines.myopic.payment_rounding import whole_payments
from dynclear_baselines.myopic.reference import ReferenceLP
from dynclear_baselines.myopic.rounded import RoundedLP

__all__ = ["MyopicIP", "MyopicLP", "ReferenceLP", "RoundedLP", "whole_payments"]
