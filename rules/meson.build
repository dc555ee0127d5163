embedded += files(
  'battery_test.lua',
  'cell_watch.lua',
  'dispatch.lua',
  'generator.lua',
  'load_shedding.lua',
  'low_soc_support.lua',
  'options.lua',
  'peak_shaving.lua',
  'regulator.lua',
  'self_consumption.lua',
  'time_of_use.lua',
  'zero_export.lua',
)
