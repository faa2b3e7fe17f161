"""What would planning have saved? `backtest`.

The dates are cut into *stretches*, one for each worker. In a stretch, each `day` is planned from where the last one
ended, with that day's prices alone, while the model's own controls run through the same days on their own. The
`journal` keeps the days on disk.
"""
