cli_sources += files('alarms.c', 'energy.c', 'episodes.c', 'page.c', 'readings.c', 'report.c', 'tests.c')
commands += 'report'
embedded += files('report.css')
