cli_sources += files('backtest.c', 'chart.c', 'inputs.c', 'plan.c', 'prices.c')
commands += ['prices', 'plan', 'backtest']
