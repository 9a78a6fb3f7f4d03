"""The mistakes that feedback can name. Each is an edit to the text of a reference solution.

The marker runs the edited solution on its own cases, and names the mistake to a student whose
answers are the same.
"""

import inspect
from collections.abc import Callable
from typing import Any

from ..solutions import assignment_1, assignment_2, assignment_3

MODULES = {1: assignment_1, 2: assignment_2, 3: assignment_3}

# task: {what the student is told: (a piece of the solution, what takes its place, ...)}
MISTAKES: dict[str, dict[str, tuple[str, ...]]] = {
    "survival": {
        "The hazard at t is multiplied by t. Integrate the hazard over all the pieces up to t.": (
            "-spent @ hazards",
            "-times * hazards[np.searchsorted(ends, times)]",
        ),
        "Default stops after the last tenor. The last hazard goes on for ever.": (
            "np.r_[tenors[:-1], np.inf]",
            "tenors",
        ),
        "Each hazard starts at its tenor. It should end there.": (
            "@ hazards",
            "@ np.r_[hazards[0], hazards[:-1]]"
            " - (times - tenors[-1]).clip(0) * np.diff(hazards)[-1]",
        ),
        "The tenors are read as lengths. They are times from today.": (
            "starts, ends =",
            "tenors = tenors.cumsum(); starts, ends =",
        ),
        "That is the chance of default, 1 - Q.": ("return ", "return 1 - "),
        "The hazard is compounded yearly. It is a continuous rate.": (
            "-spent @ hazards",
            "spent @ np.log(1 - hazards)",
        ),
    },
    "simulate": {
        "The drift of the logarithm lacks the term in half the variance.": (
            ' - market["vol"] ** 2 / 2',
            "",
        ),
        "The drift leaves out the dividend.": (' - market["dividend"]', ""),
        "The dividend is added to the drift. It lowers it.": (
            '- market["dividend"]',
            '+ market["dividend"]',
        ),
        "A move is scaled by the step. It should be by its square root.": (
            "np.sqrt(steps)",
            "steps",
        ),
        "The steps are taken as equal. These times are uneven.": (
            "steps = np.diff(times)",
            "times = np.linspace(0, times[-1], len(times)); steps = np.diff(times)",
        ),
        "Each time has a fresh draw of W, so a row is not a path. Add up the moves.": (
            "moves.cumsum(1)",
            "moves * np.sqrt(times[1:] / steps)",
        ),
    },
    "values": {
        "The dividend is left out.": ('share * np.exp(-market["dividend"] * left)', "share"),
        "The dividend is left out of d1.": ("np.log(asset / owed)", "np.log(share / owed)"),
        "The strike is not discounted.": (' * np.exp(-market["rate"] * left)', ""),
        "The formula has the maturity where it needs the time left.": (
            "asset = ",
            'left = trade["maturity"]; asset = ',
        ),
        "The values are discounted to today. Leave them in the money of t.": (
            "return table",
            'return table * np.exp(-market["rate"] * t)',
        ),
        "The quantity is left out.": ('trade["quantity"] * ', ""),
        "A sold trade has lost its sign.": ('trade["quantity"]', 'abs(trade["quantity"])'),
        "A trade is worth nothing just before its maturity. It is still worth its payoff.": (
            ' and side == "after"',
            "",
        ),
        "A trade keeps its payoff just after its maturity. By then it has been paid.": (
            ' or (left == 0 and side == "after")',
            "",
        ),
        "A trade that matured earlier still has a value.": (
            'left = trade["maturity"] - t',
            'left = max(trade["maturity"] - t, 0)',
        ),
        "A forward is floored at zero. Its value can be negative.": (
            '= trade["quantity"] * worth',
            '= trade["quantity"] * worth.clip(0)',
        ),
    },
    "profiles": {
        "The exposure is not discounted.": ("discounts * ", ""),
        "The collateral is taken off after discounting. It is in each date's own money.": (
            "discounts * exposure(cube,",
            "exposure(cube * discounts[:, None],",
        ),
        "The collateral is left out.": ("netting, collateral)", "netting, 0)"),
        "The collateral is taken off after the floor, so the exposure can be negative.": (
            "exposure(cube, netting, collateral)",
            "(exposure(cube, netting, 0) - collateral)",
        ),
        "The trades are netted even when `netting` is False.": ("(cube, netting,", "(cube, True,"),
        "Each trade is floored before the sum, even under netting.": (
            "exposure(cube,",
            "exposure(cube.clip(0),",
        ),
        "EE is the exposure of the mean value. Floor each path first, then average.": (
            "at_risk.mean(0)",
            "discounts * exposure(cube.mean(0), netting, collateral)",
        ),
        "EE averages only the paths with some exposure. The zeros count too.": (
            "at_risk.mean(0)",
            "at_risk.sum(0) / (at_risk > 0).sum(0)",
        ),
        "The PFE is not discounted. Here both profiles are.": (
            "quantile(at_risk,",
            "quantile(at_risk / discounts,",
        ),
        "The PFE is read from the wrong tail.": (", level, axis", ", 1 - level, axis"),
        "np.percentile takes a level out of 100. Use np.quantile.": ("quantile", "percentile"),
    },
    "cva": {
        "The recovery is left out.": ('1 - credit["recovery"]', "1"),
        "The loss is R times the exposure. It should be 1 - R times.": ("*= 1 - ", "*= "),
        "The exposure is not discounted.": ("discount * exposure", "exposure"),
        "The exposure is discounted twice.": ("discount * exposure", "discount**2 * exposure"),
        "The collateral is taken off after discounting. It is in each date's own money.": (
            "discount * exposure(table,",
            "exposure(discount * table,",
        ),
        "The collateral is left out.": ("netting, collateral)", "netting, 0)"),
        "The trades are netted even when `netting` is False.": ("(table, netting", "(table, True"),
        "A step ends with the value just after its date, so a payment is not at risk.": (
            '"before"',
            '"after"',
        ),
        "A step starts with the value just before its date, so a payment is at risk too long.": (
            '"after"',
            '"before"',
        ),
        "A whole step uses the exposure at its start. Give each half its own end.": (
            'at_risk(n + 1, "before")',
            'at_risk(n, "after")',
        ),
        "A whole step uses the exposure at its end. Give each half its own end.": (
            'at_risk(n, "after")',
            'at_risk(n + 1, "before")',
        ),
        "The chance of default in a step leaves out the chance of surviving until then.": (
            'np.diff(survival(cuts, credit["tenors"], credit["hazards"]))',
            'np.diff(np.log(survival(cuts, credit["tenors"], credit["hazards"])))',
        ),
    },
    "stopping_dates": {
        "Today is treated as an exercise date. Ignore column 0.": ("stop[:, 0] = False", "pass"),
        "A path that never says yes gets date 0. It stops on the last date.": (
            "stop[:, -1] = True",
            "pass",
        ),
        "The dates are one too low. The first exercise date is 1.": ("argmax(1)", "argmax(1) - 1"),
        "The dates are one too high. Column n is date n.": ("argmax(1)", "argmax(1) + 1"),
        "Every yes is counted. In (8.1) the product removes all but the first.": (
            "stop.argmax(1)",
            "stop @ np.arange(stop.shape[1])",
        ),
    },
    "cash_flows": {
        "The cash is not discounted.": ("last = ", "discounts = discounts**0; last = "),
        "A step has the next step's discount. D[n - 1] leads from date n back to n - 1.": (
            "discounts[n - 1]",
            "discounts[n]",
        ),
        "One discount serves for every step. The steps are uneven.": (
            "last = ",
            "discounts = 0 * discounts + discounts[0]; last = ",
        ),
        "G is in today's money. Column n should be in the money of date n.": (
            "return cash",
            "return cash * np.r_[1, discounts[:-1]].cumprod()",
        ),
        "The larger of payoff and cash is taken, which sees the future. Follow the decisions.": (
            "np.where(decisions[:, n], ",
            "np.maximum(",
        ),
        "The last payoff is taken only where the decision says so. It is always taken.": (
            "payoffs[:, last]",
            "payoffs[:, last] * decisions[:, last]",
        ),
        "G includes the decision of its own date. It is what waiting leads to.": (
            "return cash",
            "return np.c_[cash[:, 0], np.where(decisions[:, 1:-1], payoffs[:, 1:-1], cash[:, 1:])]",
        ),
        "A payoff that is taken is not discounted over the step before it.": (
            "payoffs[:, n],",
            "payoffs[:, n] / discounts[n - 1],",
        ),
    },
    "loss_and_gradient": {
        "The reward has the wrong sign. The loss is the penalty less the reward.": (
            "penalty - reward",
            "penalty + reward",
            "slope - push",
            "slope + push",
        ),
        "The gradient has the wrong sign.": ("slope - push", "push - slope"),
        "The penalty is left out.": ("soft = ", "pull = 0; soft = "),
        "The gradient leaves out the penalty.": ("slope - push", "-push"),
        "The penalty's derivative lacks its factor of 2.": ("2 * pull", "pull"),
        "The loss is a mean, so the gradient needs a factor of 1 / I.": (" / len(logits)", ""),
        "The loss is a sum over paths. It should be their mean.": (
            ".mean()",
            ".sum()",
            " / len(logits)",
            "",
        ),
        "The gradient leaves out the sigmoid's slope, F (1 - F).": (" * soft * (1 - soft)", ""),
        "F is taken as the chance of waiting. It is that of exercising.": (
            "soft = ",
            "payoff, cash = cash, payoff; soft = ",
        ),
    },
    "netted_exposure": {
        "The collateral is left out.": (" - collateral", ""),
        "The exposure is not floored at zero.": ("collateral, 0)", "collateral, -np.inf)"),
        "The collateral is taken off after the floor.": (" - collateral, 0)", ", 0) - collateral"),
        "Each trade is floored before the sum. That is no netting.": (
            "values @",
            "values.clip(0) @",
        ),
        "The collateral is taken off each trade. There is one amount for them all.": (
            "- collateral",
            "- collateral * states.sum(1)",
        ),
        "A 1 is read as exercised. It means still held.": ("states.T", "(1 - states.T)"),
    },
    "given_up": {
        "Only exercise is charged. Keeping an option that pays more now gives up value too.": (
            "by_keeping + by_exercise",
            "by_exercise",
        ),
        "Only keeping is charged. Exercise gives up V - g.": (
            "by_keeping + by_exercise",
            "by_keeping",
        ),
        "A trade with no choice on this date is charged. It gives up nothing.": (
            "[:, allowed]",
            "",
        ),
        "An option that has already gone is charged as if exercised now.": (
            "(held - kept)",
            "(1 - kept)",
        ),
        "V is taken to be C. On an exercise date it is the larger of g and C.": (
            "np.maximum(payoff, waiting)",
            "waiting",
        ),
    },
    "decide": {
        "A trade is exercised although `allowed` forbids it.": (
            " and (kept == held)[~allowed].all()",
            "",
        ),
        "An exercised option can come back. Only states with kept <= held are open.": (
            "(kept <= held).all() and ",
            "",
        ),
        "At most one option is exercised. Several may go on the same date.": (
            "(kept <= held).all()",
            "(kept <= held).all() and (held - kept).sum() < 2",
        ),
        "The CVA to come is read in the state held. It belongs to the state kept.": (
            "to_come[:, k]",
            "to_come[:, i]",
        ),
        "The value given up is left out of the cost.": ("= given_up(", "= 0 * given_up("),
        "The second result names the trades exercised. It should name those kept.": (
            "cost.argmin(2)",
            "np.arange(len(states)) - cost.argmin(2)",
        ),
    },
    "step_back": {
        "The recovery is left out.": ("(1 - recovery) * ", ""),
        "The recovery is applied to the CVA to come as well. That has it already.": (
            "survive * to_come",
            "survive * (1 - recovery) * to_come",
        ),
        "Half a step is survived with chance p. It should be the square root of p.": (
            "np.sqrt(survive)",
            "survive",
        ),
        "Default in the second half needs survival through the first.": ("half * lost", "lost"),
        "The CVA to come is not weighted by survival.": ("survive * to_come", "to_come"),
        "The CVA to come survives only half of the step.": ("survive * to_come", "half * to_come"),
        "The step is not discounted.": ("discount * (", "("),
        "The exposure at the start of the step is discounted. It is in this date's money.": (
            "lost * exposure_now",
            "lost * discount * exposure_now",
        ),
        "The matrix is transposed. Row k holds the chances of leaving node k.": (
            "transition @",
            "transition.T @",
        ),
    },
    "netted_cva": {
        "The two results are swapped. The naive CVA comes first.": (
            "return naive[points // 2, -1], optimal",
            "return optimal[points // 2, -1], naive",
        ),
        "The drift leaves out the dividend.": (' - market["dividend"]', ""),
        "The drift lacks the term in half the variance.": (' - market["vol"] ** 2 / 2', ""),
        "The share's drift is left out of the prices at the nodes.": ("drift * n * dt + ", ""),
        "The quantities are left out.": ("payoff = quantity * ", "payoff = np.sign(quantity) * "),
        "The recovery is left out.": ("survive, recovery, now", "survive, 0, now"),
        "The collateral is left out.": ("states, collateral)", "states, 0)"),
        "Every option can be exercised on every trade's dates. Each has its own.": (
            "allowed = due & option",
            'allowed = due.any() & option & [n * dt <= x["dates"][-1] for x in trades]',
        ),
        "The forward is treated as an option. It is paid whatever its sign.": (
            "stop | (due & ~option)",
            "due & (payoff > waiting)",
        ),
        "The naive bank never exercises early. It follows the risk-free rule.": (
            "(states * ~stop[:, None])",
            "(states * (stop[:, None] | True))",
        ),
        "The optimal bank follows the risk-free rule too. It should minimise (11.4).": (
            ", optimal[points // 2, -1]",
            ", naive[points // 2, -1]",
        ),
        "A step ends with the values C, after its date's decisions. It needs V, before them.": (
            "waiting = discount * (transition @ value)",
            "after, waiting = waiting, discount * (transition @ value)",
            "(waiting, value))",
            "(waiting, after))",
        ),
    },
}


def solution(name: str) -> Callable[..., Any]:
    """The reference solution of a task."""
    return next(getattr(x, name) for x in MODULES.values() if hasattr(x, name))


def edited(name: str, *edits: str) -> Callable[..., Any]:
    """The reference solution with each of some pieces replaced by the piece after it."""
    function = solution(name)
    source, space = inspect.getsource(function), dict(function.__globals__)
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        if source.count(old) != 1:
            raise ValueError(f"{old!r} must occur once in the solution `{name}`: see MISTAKES.")
        source = source.replace(old, new)
    exec(source, space)
    return space[name]


def mistaken(name: str, text: str) -> Callable[..., Any]:
    return edited(name, *MISTAKES[name][text])
