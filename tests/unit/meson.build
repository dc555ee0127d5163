cmocka = dependency('cmocka', required: false)
if not cmocka.found()
  subdir_done()
endif

# Each folder adds NAME: files(...). A program holds one cmocka group.
unit_tests = {}
foreach folder : [
  'base', 'calendar', 'modbus', 'profile', 'sim', 'store', 'history', 'webhooks',
  'control', 'dispatch', 'energy', 'services',
]
  subdir(folder)
endforeach

unit_programs = []
foreach name, test_sources : unit_tests
  program = executable(
    'test_' + name,
    test_sources,
    dependencies: [wattloop_dep, cmocka],
    build_by_default: false,
  )
  unit_programs += program
  test(name, program, protocol: 'tap', env: {'CMOCKA_MESSAGE_OUTPUT': 'TAP'}, timeout: 300)
endforeach
alias_target('unit-tests', unit_programs)
