unit_tests += {
  'history_format': files('test_format.c'),
}
