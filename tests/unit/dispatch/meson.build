unit_tests += {'dispatch': files('test_dispatch.c')}
