"""The questions on Part II."""

from random import Random

from .question import Part, Question, n, short, table, tree_picture, work


def tree(rng: Random) -> Question:
    """The put is in the money at both nodes of date 1, and is exercised at the lower only."""
    while True:
        spot, up = rng.randrange(40, 161, 4), rng.choice([1.6, 1.7, 1.75, 1.8, 1.9, 2])
        down, strike = 2.5 - up, rng.randrange(60, 301, 5)
        levels = [[spot * up ** (t - k) * down**k for k in range(t + 1)] for t in range(3)]
        (high, low), (top, middle, bottom) = ([max(strike - s, 0) for s in x] for x in levels[1:])
        wait_high, wait_low = 0.4 * (top + middle), 0.4 * (middle + bottom)
        clear = top == 0 and 5 <= high <= wait_high - 3 and abs(0.8 * bottom - low) > 2
        if clear and short(*levels[1], *levels[2], decimals=0):
            break

    price, european = 0.4 * (wait_high + low), 0.4 * (wait_high + wait_low)
    paths = [(high, top), (high, middle), (low, middle), (low, bottom)]
    best = [max(0.8 * first, 0.64 * second) for first, second in paths]
    foresight = sum(best) / 4
    m1 = 0.8 * wait_high - price
    m2 = m1 + 0.64 * middle - 0.8 * wait_high

    mean = "0.8 × ({} + {}) / 2"
    setting = (
        "Nobody defaults in this question. A share moves on the tree below, up or down with equal "
        "pricing probability. The discount factor for one period is 0.8. A put with strike "
        f"{strike} may be exercised at date 1 or at date 2, but not today.{tree_picture(levels)}"
    )
    parts = [
        Part(
            "Find the best decision at each node of date 1, and the put's price.",
            (1, f"From the top down, date 2 pays {n(top)}, {n(middle)} and {n(bottom)}."),
            (2, f"At the upper node, waiting is worth {work(mean, top, middle, wait_high)} and "
             f"exercise pays {n(high)}: <b>wait</b>."),
            (2, f"At the lower node, waiting is worth {work(mean, middle, bottom, wait_low)} and "
             f"exercise pays {n(low)}: <b>exercise</b>."),
            (1, f"The price is {work(mean, wait_high, low, price)}."),
        ),
        Part(
            "Value the policy of always waiting. Why is the value of any policy a bound on the "
            "price, and on which side?",
            (1, f"{work(mean, wait_high, wait_low, european)}."),
            (2, "A lower bound (1), since the price is the most that any stopping time earns (1)."),
        ),
        Part(
            "A holder who sees the future stops on the best date of each path. What is the put "
            "worth to her? Show from the tree that her rule is not a stopping time.",
            (2, "In today's money, the best of each path, from up-up to down-down, is "
             + "; ".join(work("max(0.8 × {}, 0.64 × {})", *path, x)
                         for path, x in zip(paths, best, strict=True)) + "."),
            (1, f"The mean is {work('({} + {} + {} + {}) / 4', *best, foresight)}."),
            (1, "At the upper node she stops if the share will rise, and waits if it will fall. "
             "That is not known at date 1."),
        ),
        Part(
            "Let <i>M</i> start at 0 and add up the surprises in the put's discounted value: at "
            "each date, that value less its mean as seen a date earlier. On the path that goes up "
            "and then down, find <i>M</i><sub>1</sub>, <i>M</i><sub>2</sub>, and the larger over "
            "the two dates of the discounted payoff less <i>M</i>. What would the mean of such "
            "maxima over all paths tell you, if <i>M</i> were some other martingale from 0?",
            (1, f"<i>M</i><sub>1</sub> = {work('0.8 × {} − {}', wait_high, price, m1)}."),
            (1, "<i>M</i><sub>2</sub> = "
             f"{work('{} + 0.64 × {} − 0.8 × {}', m1, middle, wait_high, m2)}."),
            (1, work("max(0.8 × {} − {}, 0.64 × {} − {})", high, m1, middle, m2, price)
             + ", the price, as on every path."),
            (2, "It is an upper bound on the price (1). At a stopping time <i>M</i> has mean "
             "zero, and no stopping time beats each path's best date (1)."),
        ),
    ]  # fmt: skip
    given = dict(levels=levels, strike=strike)
    found = dict(price=price, european=european, foresight=foresight, m1=m1, m2=m2)
    return Question("Stopping on a tree", (5,), setting, parts, given, found)


def regression(rng: Random) -> Question:
    """The fit is tidy, two paths are exercised, and hindsight regrets just one of the two."""
    while True:
        least, gap = rng.randrange(2, 11), rng.choice([4, 6, 8, 10])
        level, slope = rng.randrange(3, 16), rng.choice([0.25, 0.5, 0.75])
        now = [least + gap * k for k in range(4)]
        fitted = [level + slope * g for g in now]
        # Both patterns are orthogonal to 1 and to the payoff, so least squares finds our line.
        bend, twist = rng.randrange(-8, 9), rng.randrange(-4, 5)
        noise = [bend - twist, 3 * twist - bend, -3 * twist - bend, bend + twist]
        later = [round(c + e) for c, e in zip(fitted, noise, strict=True)]
        clear = fitted[1] >= now[1] + 1 and fitted[2] <= now[2] - 1 and min(later) >= 0
        gains = [g - cash for g, cash in zip(now, later, strict=True)]
        if clear and short(*fitted, decimals=0) and all(gains) and gains[2] * gains[3] < 0:
            break

    strike = rng.choice([80, 90, 100, 110, 120])
    rows = [*zip(now, later, strict=True), (-rng.randrange(2, 10), rng.randrange(1, 9))]
    rng.shuffle(rows)
    number = {g: i + 1 for i, (g, _) in enumerate(rows)}
    cash = [g if g >= now[2] else paid for g, paid in rows]
    regretted = 2 if gains[2] < 0 else 3
    asked = rng.randrange(4)
    g_mean, cash_mean, price = sum(now) / 4, sum(later) / 4, sum(cash) / 5
    squares = sum((g - g_mean) ** 2 for g in now)
    products = sum((g - g_mean) * paid for g, paid in zip(now, later, strict=True))

    prices = [[strike - x for x in date] for date in zip(*rows, strict=True)]
    setting = (
        f"Interest is zero, and nobody defaults. A put with strike {strike} may be exercised at "
        "date 1 or at date 2. Here are five simulated paths of the share."
    ) + table(["path", 1, 2, 3, 4, 5], ["date 1", *prices[0]], ["date 2", *prices[1]])
    parts = [
        Part(
            "On the paths that are in the money at date 1, fit the cash flow <i>G</i> from "
            "waiting by a straight line in the payoff <i>g</i> at date 1, by least squares.",
            (1, f"Leave out path {number[min(number)]}. The pairs (<i>g</i>, <i>G</i>) are "
             + ", ".join(f"({g}, {paid})" for g, paid in rows if g > 0) + "."),
            (2, f"Their means are {n(g_mean)} and {n(cash_mean)}. The slope is the sum of "
             f"products over the sum of squares, {work('{} / {}', products, squares, slope)}."),
            (1, f"The intercept is {work('{} − {} × {}', cash_mean, slope, g_mean, level)}."),
        ),
        Part(
            "On which paths does Longstaff and Schwartz's method exercise at date 1? What price "
            "does it give on these five paths?",
            (2, "Payoff against fitted value: "
             + ", ".join(f"{g} against {n(c)}" for g, c in zip(now, fitted, strict=True))
             + ". So it exercises on <b>paths {} and {}</b>.".format(
                 *sorted(number[g] for g in now[2:]))),
            (2, "Average the cash flows, and not the fitted values, over all five paths: "
             f"{work('({} + {} + {} + {} + {}) / 5', *cash, price)}."),
        ),
        Part(
            "On one of the exercised paths, waiting would have paid more. Which? Why should the "
            "method not wait there?",
            (1, f"Path {number[now[regretted]]}: {later[regretted]} against {now[regretted]}."),
            (1, "That would use the path's own future. A decision may use only the conditional "
             "mean of the cash flow."),
        ),
        Part(
            "The fitted rule is now followed on a million fresh paths. Apart from sampling error, "
            "can their mean exceed the true price? Can a price found as in (b) exceed it on "
            "average?",
            (1, "No. On fresh paths the rule is a stopping time, so it gives a lower bound."),
            (1, "Yes. The line was fitted to these paths' futures, so it has some foresight."),
        ),
        Part(
            "A decision network instead maximises the mean of <i>F g</i> + (1 − <i>F</i>) "
            "<i>G</i>, where <i>F</i> is the sigmoid of a logit <i>u</i>. Differentiate the "
            f"reward of path {number[now[asked]]} by <i>u</i>, at <i>u</i> = 0. Which way does "
            "this path push the decision? Why not train with <i>F</i> either 0 or 1?",
            (2, "<i>F</i> (1 − <i>F</i>)(<i>g</i> − <i>G</i>) = "
             f"{work('0.25 × ({} − {})', now[asked], later[asked], gains[asked] / 4)} (1), "
             f"towards <b>{'exercise' if gains[asked] > 0 else 'waiting'}</b> (1)."),
            (1, "A hard decision has a gradient of zero wherever it has one at all."),
        ),
    ]  # fmt: skip
    given = dict(strike=strike, prices=prices, asked=number[now[asked]])
    found = dict(slope=slope, level=level, price=price, gradient=gains[asked] / 4)
    return Question("Learning when to stop", (6, 8), setting, parts, given, found)
