embedded += files(
  'dispatch.lua',
  'generator.lua',
  'low_soc_support.lua',
  'options.lua',
  'time_of_use.lua',
)
