unit_tests += {
  'fetch': files('test_fetch.c'),
}
