std = "lua54"
max_line_length = 120
exclude_files = { "build*" }

local site_language = {
  "site", "device", "webhook", "rule", "schedule", "tag", "setting", "output", "include", "env",
  "tags", "good", "age", "demand", "write", "command", "alarm", "notify", "during", "now",
  "duration", "alarms", "on_delay", "off_delay", "pulse", "rising", "falling", "latch", "hysteresis",
  "counter", "pid", "ramp", "average", "integral", "scenario",
  "heartbeat", "history", "record", "http", "prices", "forecast", "planner",
  "modbus_server", "mqtt", "input", "dashboard",
}
for _, folder in ipairs { "engine/cli/demo", "engine/cli/init", "examples", "rules", "tests", "bench" } do
  files[folder] = { read_globals = site_language, globals = { "retain" } }
end
