unit_tests += {
  'codec': files('test_codec.c'),
  'device': files('bench.c', 'test_device.c'),
  'device_jobs': files('bench.c', 'test_jobs.c'),
  'device_quirks': files('bench.c', 'test_quirks.c'),
  'plan': files('bench.c', 'test_plan.c'),
}
