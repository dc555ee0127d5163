configure_file(
  output: 'fixtures.h',
  configuration: {'FIXTURES': '"@0@"'.format(meson.current_source_dir())},
)
unit_tests += {
  'store': files('test_store.c'),
  'store_damage': files('test_store_damage.c'),
  'store_faults': files('test_store_faults.c'),
}
