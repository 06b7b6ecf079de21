"""A forecast's figures in words, as the screen and the report both give them."""

import math
from collections.abc import Sequence

from bgapest.forecasting.largest import MOST_FACTOR
from bgapest.forecasting.odds import share_interval, tallies
from bgapest.forecasting.question import STAY_ABOVE, STAY_UNDER, Question
from bgapest.forecasting.result import Outlook

_MOST_DECIMALS = 9
_SIDES = {0: "", STAY_ABOVE: "at least", STAY_UNDER: "at most"}


def rounded(values: Sequence[float], sd: float) -> list[str]:
    """Give numbers with the decimals that their sd warrants."""
    if not sd > 10**-_MOST_DECIMALS:
        return ["-" if math.isnan(value) else f"{value:.5g}" for value in values]
    decimals = max(1 - math.floor(math.log10(sd)), 0)
    return ["-" if math.isnan(value) else f"{value:.{decimals}f}" for value in values]


def chance_text(outlook: Outlook, row: int) -> str:
    """Give a question's chance of lying above its limit, with how sure that is."""
    chance, low, high = (outlook.statistics[name][row] for name in ("p_above", "p_low", "p_high"))
    if math.isnan(chance):
        return "not known"
    return f"{chance:.0%} ({_percent(low)} to {_percent(high)})"


def limit_text(question: Question) -> str:
    """Give a question's limit, with the side on which the value must stay if that is known."""
    return f"{_SIDES[question.side]} {question.limit:g}".strip()


def tally_text(outlook: Outlook, row: int) -> str:
    """Say how many samples break a question's limit or, if its side is not known, how many lie on each side."""
    question = outlook.questions[row]
    above, under = (int(counts[row]) for counts in tallies(outlook.values, outlook.failed, outlook.questions))
    if not question.side:
        return f"{under} under, {above} above"
    return f"broken in {under if question.side == STAY_ABOVE else above} of {above + under}"


def allowance_text(outlook: Outlook) -> str:
    """Give the answer of `--largest`."""
    allowance = outlook.allowance
    assert allowance
    found = allowance.found
    count = len(outlook.failed)
    low, high = share_interval(found.held, count)
    text = f"The largest factor on the rates of {allowance.package} is {found.factor:g}"
    if found.factor >= MOST_FACTOR:
        text = f"No limit is reached up to a factor of {found.factor:g} on the rates of {allowance.package}"
    if not math.isnan(allowance.rate):
        text += f". Its wells then take {f'{abs(allowance.rate):.4g} {allowance.unit}'.strip()} in their busiest period"
    return (
        f"{text}. Run at that factor, all limits hold together in {found.held} of {count} samples, where "
        f"{allowance.reliability:.4g} of them were asked for. Since there are only {count}, the true chance is "
        f"{_percent(float(low))} to {_percent(float(high))}. The nearest limit is that of {found.binding}."
    )


def _percent(share: float) -> str:
    """Give a share, which is rounded to 0% or 100% only if it is that."""
    if 0 < share < 0.005 or 0.995 < share < 1:
        return f"{min(max(share, 0.001), 0.999):.1%}"
    return f"{share:.0%}"
