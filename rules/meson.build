embedded += files(
  'dispatch.lua',
  'generator.lua',
  'load_shedding.lua',
  'low_soc_support.lua',
  'options.lua',
  'time_of_use.lua',
)
