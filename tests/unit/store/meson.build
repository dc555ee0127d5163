unit_tests += {
  'store': files('test_store.c'),
}
