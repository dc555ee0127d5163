unit_tests += {
  'fetch': files('test_fetch.c'),
  'outbox': files('test_outbox.c'),
  'webhook_formats': files('test_formats.c'),
}
