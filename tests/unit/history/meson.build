unit_tests += {
  'history': files('test_history.c'),
  'history_format': files('test_format.c'),
}
