sources += files(
  'books.c',
  'counters.c',
  'integrator.c',
  'integrator_state.c',
  'keeper.c',
  'live.c',
  'past.c',
  'periods.c',
  'quarter.c',
  'reader.c',
  'service.c',
  'shadow.c',
  'sources.c',
)
services += 'energy'
