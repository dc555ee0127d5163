unit_tests += {
  'outputs': files('rig.c', 'test_outputs.c'),
  'continuity': files('rig.c', 'test_continuity.c'),
  'event_log': files('rig.c', 'test_event_log.c'),
}
