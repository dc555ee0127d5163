unit_tests += {
  'calendar': files('test_calendar.c'),
  'csv': files('test_csv.c'),
}
