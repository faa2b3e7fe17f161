"""What `backtest` can be asked."""

import datetime

from epaopt.base.settings import OUTPUT, RUN, SEARCH, option
from epaopt.scheduling.options import ScheduleOptions
from epaopt.study.values import Output, Quantity


class BacktestOptions(ScheduleOptions):
    first_day: datetime.date | None = option(
        None, RUN, "DATE", "The first day. Default: that of the prices.", alias="from"
    )
    last_day: datetime.date | None = option(None, RUN, "DATE", "The last day. Default: that of the prices.", alias="to")
    time_limit: Quantity | None = option(None, SEARCH, "TIME", "How long to search for each day. Default: 1.2s.")
    write_days: Output | None = option(None, OUTPUT, "DIR", "Write each day's model into this folder.")
