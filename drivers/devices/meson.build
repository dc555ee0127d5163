embedded += files(
  'common/eastron.lua',
  'common/marstek.lua',
  'common/pulsar.lua',
  'dingo.lua',
  'duravolt.lua',
  'en54c.lua',
  'hpsg3.lua',
  'm3749.lua',
  'relay_board.lua',
  'sdm120.lua',
  'sdm630.lua',
  'venus3.lua',
)
