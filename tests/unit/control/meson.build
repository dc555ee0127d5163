unit_tests += {
  'outputs': files('rig.c', 'test_outputs.c'),
  'event_log': files('rig.c', 'test_event_log.c'),
}
