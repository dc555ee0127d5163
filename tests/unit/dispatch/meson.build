unit_tests += {'dispatch': files('test_dispatch.c')}
unit_tests += {'feed_quota': files('test_feed_quota.c')}
unit_tests += {'forecast_files': files('test_forecast_files.c')}
unit_tests += {'calibration': files('test_calibration.c')}
