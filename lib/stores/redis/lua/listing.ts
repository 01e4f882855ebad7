/** Returns the cursor of SCAN, then a name and a header for each entry. */
export const LISTING = /* lua */ `
function operations.list()
  local pattern = (BASE .. input.namePrefix):gsub('[%*%?%[%]\\\\]', '\\\\%0') .. '*'
  local cursor, entries = input.cursor, {}
  for _ = 1, 20 do
    local page = call('SCAN', cursor, 'MATCH', pattern, 'COUNT', input.limit)
    cursor = page[1]
    for _, key in ipairs(page[2]) do
      local bytes = try('GET', key)
      local state, headerLength = freshnessOf(key, bytes)
      if state then entries[#entries + 1] = { nameOf(key), bytes:sub(1, headerLength) } end
    end
    if cursor == '0' or #entries * 2 > input.limit then break end
  end
  return { cursor, entries }
end
`;
