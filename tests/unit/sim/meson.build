unit_tests += {'sim': files('test_sim.c')}
