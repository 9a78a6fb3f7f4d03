"""The question on Part I."""

from math import exp
from random import Random

from .question import Part, Question, n, percent, work


def credit(rng: Random) -> Question:
    hazard = rng.choice([0.04, 0.05, 0.06, 0.08, 0.1, 0.12])
    recovery, years = rng.choice([0.2, 0.25, 0.4, 0.5]), rng.choice([3, 4, 5])
    price, early = rng.choice([20, 25, 30, 40, 50]), rng.choice([10, 15, 20, 25])
    late = early + rng.choice([10, 15])
    kind, worsens = rng.choice(["call", "put"]), rng.choice(["rises", "falls"])

    spread, lost = (1 - recovery) * hazard, 1 - recovery
    first, second = 1 - exp(-hazard), exp(-hazard) - exp(-2 * hazard)
    option = lost * price * (1 - exp(-hazard * years))
    forward = lost * (early * first + late * second)
    unrecovered = price * (1 - exp(-spread * years))
    wrong = (kind == "call") == (worsens == "rises")

    setting = (
        f"A firm's CDS spread is {n(1e4 * spread)} basis points at every maturity, and its "
        f"recovery is {percent(recovery)}. Use the credit triangle. Until part (e), the firm's "
        "default is independent of the market. No trades are netted."
    )
    parts = [
        Part(
            "Find the hazard rate, and the chance, seen from today, that the firm defaults in "
            "the second year.",
            (1, f"<i>h</i> = <i>s</i> / (1 − <i>R</i>) = {work('{} / {}', spread, lost, hazard)}."),
            (2, "It must survive the first year and then fail: <i>Q</i>(1) − <i>Q</i>(2) = "
             f"{work('exp(−{}) − exp(−{})', hazard, 2 * hazard, second)}."),
        ),
        Part(
            f"The bank buys from the firm a European {kind} that matures in {years} years. Its "
            f"risk-free price is {price}. Find its CVA, and explain why you need no volatility.",
            (2, f"{work('{} × {} × (1 − exp(−{} × {}))', lost, price, hazard, years, option)}."),
            (2, "A bought option is never worth less than zero, so its exposure is its value (1). "
             "The discounted value is a martingale, so EE is today's price at every time (1)."),
        ),
        Part(
            "The bank also has a two-year forward with the firm, worth nothing today. Take its "
            f"discounted EE to be {early} throughout the first year and {late} throughout the "
            "second. Find its CVA. How can a trade that is worth nothing have one?",
            (2, "Weight each year's EE by its chance of default: "
             + work("{} × ({} × {} + {} × {})", lost, early, first, late, second, forward) + "."),
            (1, "Its later values average to zero, but the bank loses when they are positive and "
             "still pays in full when they are negative."),
        ),
        Part(
            "A colleague keeps the same spread but assumes no recovery. Find her CVA for the "
            f"{kind}. Her loss at default is much larger, so why is her CVA fairly close to yours?",
            (2, f"Her hazard is the spread itself (1), so she finds "
             f"{work('{} × (1 − exp(−{} × {}))', price, spread, years, unrecovered)} (1)."),
            (1, "Her larger loss is offset by a smaller hazard. To first order, both CVAs are the "
             "price times the spread times the maturity."),
        ),
        Part(
            f"In fact the firm weakens when the share under the {kind} {worsens}. Its survival "
            "curve is as before. Is the true CVA above or below your answer to (b)? Which step "
            "in the derivation of the formula fails?",
            (2, f"<b>{'Above' if wrong else 'Below'}</b> (1). Default is likeliest where the "
             f"{kind} is worth {'most: wrong' if wrong else 'least: right'}-way risk (1)."),
            (1, "The mean of exposure times the density of default is no longer the product of "
             "their means."),
        ),
    ]  # fmt: skip
    given = dict(spread=spread, recovery=recovery, years=years, price=price, ee=(early, late))
    found = dict(hazard=hazard, second=second, option=option, forward=forward, zero=unrecovered)
    given_words = dict(kind=kind, worsens=worsens)
    return Question("Default and CVA", (3, 4), setting, parts, given | given_words, found)
