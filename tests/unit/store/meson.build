configure_file(
  output: 'fixtures.h',
  configuration: {'FIXTURES': '"@0@"'.format(meson.current_source_dir())},
)
unit_tests += {
  'store': files('test_store.c'),
}
