std = "lua54"
max_line_length = 120
exclude_files = { "build*" }

-- The editor's definitions list the language, and a test keeps them true.
local site_language = { "tags" }
for line in io.lines "rules/wattloop.d.lua" do
  site_language[#site_language + 1] = line:match "^function ([%w_]+)%("
end
for _, folder in ipairs { "engine/cli/demo", "engine/cli/init", "examples", "rules", "tests", "bench" } do
  files[folder] = { read_globals = site_language, globals = { "retain" } }
end
for _, pattern in ipairs { "engine/cli/demo/story.lua", "examples/*/site_plant.lua" } do
  files[pattern] = { read_globals = { "get", "set" } }
end
