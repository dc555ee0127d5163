unit_tests += {'dispatch': files('test_dispatch.c')}
unit_tests += {'feed_quota': files('test_feed_quota.c')}
unit_tests += {'forecast_files': files('test_forecast_files.c')}
unit_tests += {'calibration': files('test_calibration.c')}
unit_tests += {'held_pv': files('test_held_pv.c')}
unit_tests += {'watchdog': files('test_watchdog.c')}
