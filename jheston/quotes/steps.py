"""How quotes change from strike to strike, which shows what they are."""

import numpy as np
import pandas as pd


def mid_quotes(frame: pd.DataFrame) -> pd.Series:
    return frame.mid.fillna((frame.bid.where(frame.bid > 0) + frame.ask) / 2)


def strike_steps(frame: pd.DataFrame) -> pd.DataFrame:
    """The change in the quote from each strike to the next, within one expiry and side."""
    columns = {name: frame[name].to_numpy() for name in ("time", "side", "forward")}
    columns["place"] = frame.strike.fillna(np.exp(frame.log_moneyness)).to_numpy()
    columns["level"] = mid_quotes(frame).to_numpy()
    order = np.lexsort([columns[name] for name in ("place", "side", "time")])
    order = order[columns["level"][order] > 0]
    change = {name: np.diff(columns[name][order]) for name in ("time", "side", "place", "level")}
    within = (change["time"] == 0) & (change["side"] == 0) & (change["place"] > 0)
    steps = {name: column[order[1:][within]] for name, column in columns.items()}
    return pd.DataFrame(steps | {"rise": change["level"][within], "run": change["place"][within]})
