unit_tests += {
  'base': files('test_base.c'),
  'sandbox': files('test_sandbox.c'),
}
