"""The frame's POMDP solved by full tree search, with none of the product's code."""

import functools
import itertools


def likelihoods(model, states, scan):
    """P(Y | state) for each outcome of a scan, straight from the paper."""
    n = len(scan)
    p_corr, p_md, p_fa = (float(p[n - 1]) for p in (model.p_corr, model.p_md, model.p_fa))
    yield [p_md if s in scan else 1 - p_fa for s in range(states)]
    for y in scan:
        wrong = (1 - p_corr - p_md) / max(n - 1, 1)
        yield [p_corr if s == y else wrong if s in scan else p_fa / n for s in range(states)]


def exact_value(belief, slots, model, all_sets=True, symmetric=False):
    """V₀ / SE_BA. `symmetric` assumes the paper's first theorem, to go faster."""
    states = len(belief)

    @functools.cache
    def value(belief, left):
        best = max(belief) * left
        ranked = sorted(range(states), key=lambda s: -belief[s])
        for n in range(1, min(states, left - 2) + 1):
            if best >= left - n - 1:
                break
            for scan in itertools.combinations(range(states), n) if all_sets else [ranked[:n]]:
                total = 0.0
                for likelihood in likelihoods(model, states, scan):
                    joint = [b * p for b, p in zip(belief, likelihood, strict=True)]
                    if (chance := sum(joint)) > 0:
                        after = [round(p / chance, 13) for p in joint]
                        total += chance * value(
                            tuple(sorted(after) if symmetric else after), left - n - 1
                        )
                best = max(best, total)
        return best

    return value(tuple(map(float, belief)), slots) / slots
