unit_tests += {
  'energy': files('plant.c', 'test_energy.c'),
  'energy_year': files('plant.c', 'test_year.c'),
}
