-- Posts a product with a new key each time. The argument is the key to start after.
local key

function init(arguments)
  key = tonumber(arguments[1])
end

function request()
  key = key + 1
  local body = '{"ID":' .. key .. ',"Name":"Plain Thing","Description":"A thing that the benchmark has made",'
    .. '"Price":12.34,"Rating":3,"InStock":true,"ReleaseDate":"2020-02-02","CategoryID":' .. (key % 100 + 1) .. '}'
  return wrk.format("POST", nil, { ["Content-Type"] = "application/json" }, body)
end
