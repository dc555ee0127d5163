unit_tests += {
  'frame': files('test_frame.c'),
  'line': files('rig.c', 'test_line.c'),
  'line_config': files('test_config.c'),
  'line_faults': files('rig.c', 'test_faults.c'),
  'responder': files('test_responder.c'),
}
