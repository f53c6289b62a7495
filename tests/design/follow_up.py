"""Simulated follow-up: ordinary delayed entry, and patients with several rows."""

import numpy as np
import pandas as pd

from hazclust.design.rows.splitting import split_follow_up

COUNTING = "Surv(entry, time, status)"


def simulated_patients(n, rng):
    return pd.DataFrame(
        {
            "id": np.arange(n),
            "entry": 0.0,
            "time": np.minimum(np.ceil(rng.exponential(300, n)), 730),
            "status": (rng.random(n) < 0.6).astype(int),
            "sex": rng.integers(0, 2, n),
            "stage": rng.integers(0, 3, n),
            "bmi": rng.normal(26, 4, n).round(1),
            "hospital": rng.integers(0, 10, n),
        }
    )


def split_at_random(data, rng, share=0.7, whole=False):
    """Split some rows once, each at a time of its own."""
    cut = rng.uniform(data.entry, data.time)
    cut = np.round(cut) if whole else cut
    split = (rng.random(len(data)) < share) & (cut > data.entry) & (cut < data.time)
    early = data.assign(time=cut, status=0)[split]
    return pd.concat(
        [data.assign(entry=np.where(split, cut, data.entry)), early], ignore_index=True
    )


def on_age_scale(n, rng, longest=15, entry=None):
    data = simulated_patients(n, rng)
    entry = rng.integers(40, 80, n) if entry is None else entry
    death = np.ceil(rng.exponential(12 * np.exp((60 - entry) / 20 - 0.3 * data.sex)))
    end = rng.integers(1, longest + 1, n)
    return data.assign(entry=entry, time=entry + np.minimum(death, end), status=1 * (death <= end))


def _heaped(n, rng):
    data = on_age_scale(n, rng)
    entry, time = (
        np.where(rng.random(n) < 0.4, 5 * np.round(t / 5), t) for t in (data.entry, data.time)
    )
    return data.assign(entry=entry, time=np.maximum(time, entry + 1))


def _some_centres_in_whole_years(n, rng):
    data = on_age_scale(n, rng)
    fraction = (data.hospital > 3) * rng.random((2, n))[0]
    return data.assign(entry=data.entry - fraction, time=data.time + fraction * rng.random(n))


def _prevalent(n, rng):
    return on_age_scale(n, rng, entry=rng.geometric(0.3, n) * (rng.random(n) < 0.3)).assign(
        status=rng.integers(0, 2, n)
    )


def _fixed_follow_up(n, rng):
    data = on_age_scale(n, rng)
    return data.assign(time=data.entry + np.where(data.status, rng.integers(1, 6, n), 5))


def _in_days(n, rng):
    data, entry = simulated_patients(n, rng), np.ceil(rng.exponential(100, n))
    return data.assign(entry=entry, time=entry + data.time)


def _recurrent(n, rng):
    data, parts = simulated_patients(n, rng).assign(end=rng.integers(200, 400, n)), []
    while len(data):
        time = data.entry + np.ceil(rng.exponential(400, len(data)))
        data = data.assign(time=np.minimum(time, data.end), status=1 * (time < data.end))
        parts.append(data)
        data = data[data.status == 1].assign(entry=lambda rows: rows.time)
    return pd.concat(parts, ignore_index=True)


def _changing(n, rng, share=0.7):
    data = split_at_random(simulated_patients(n, rng), rng, share, whole=True)
    return data.assign(stage=1 * (data.entry > 0), bmi=rng.normal(26, 4, len(data)))


def _split(data, cuts):
    return split_follow_up(data, "time", "status", cuts, "entry")


UNRELATED = {
    "whole years": on_age_scale,
    "two years at most": lambda n, rng: on_age_scale(n, rng, 2),
    "few ages": lambda n, rng: on_age_scale(n, rng, 5, rng.integers(64, 68, n)),
    "a quota at each age": lambda n, rng: on_age_scale(n, rng, entry=40 + np.arange(n) % 40),
    "heaped at fives": _heaped,
    "some centres in whole years": _some_centres_in_whole_years,
    "prevalent and incident": _prevalent,
    "five years for all": _fixed_follow_up,
    "days": _in_days,
}
CHAINED = {
    "two cuts": lambda n, rng: _split(simulated_patients(n, rng), [14, 60]),
    "every year of age": lambda n, rng: _split(on_age_scale(n, rng), range(120)),
    "age bands": lambda n, rng: _split(on_age_scale(n, rng), range(0, 120, 5)),
    "random times": lambda n, rng: split_at_random(simulated_patients(n, rng), rng),
    "random whole years": lambda n, rng: split_at_random(on_age_scale(n, rng), rng, 1, True),
    "changing covariates": _changing,
    "a fifth change": lambda n, rng: _changing(n, rng, 0.2),
    "recurrent events": _recurrent,
}
