sources += files(
  'generic.c',
  'model.c',
  'sim.c',
)

foreach model : [
  'common/device',
  'common/eastron',
  'common/generic',
  'common/pulsar',
  'common/venus',
  'dingo',
  'duravolt',
  'en54c',
  'hpsg3',
  'm3749',
  'sdm120',
  'sdm630',
  'venus3',
]
  embedded += files('../devices/sim/@0@.lua'.format(model))
endforeach
