cli_sources += files('backtest.c', 'chart.c', 'inputs.c', 'plan.c', 'plant_options.c', 'prices.c', 'record.c', 'results.c', 'series.c', 'sources.c')
commands += ['prices', 'series', 'plan', 'backtest']
