// Street tiles under a map that is drawn in Web Mercator.

const WORLD_M = 40075016.686;
const TILE_PX = 256;
const DEEPEST_ZOOM = 19;

function tilesOver(url, [left, right], [bottom, top], width_px) {
  const zoom = Math.max(0, Math.min(DEEPEST_ZOOM, Math.round(Math.log2((WORLD_M * width_px) / TILE_PX / (right - left)))));
  const size = WORLD_M / 2 ** zoom;
  const place = (metres) => Math.max(0, Math.min(2 ** zoom - 1, Math.floor((metres + WORLD_M / 2) / size)));
  const tiles = [];
  for (let x = place(left); x <= place(right); x++) {
    for (let y = place(-top); y <= place(-bottom); y++) {
      const href = url.replaceAll("{z}", zoom).replaceAll("{x}", x).replaceAll("{y}", y);
      tiles.push({ href, left: x * size - WORLD_M / 2, top: WORLD_M / 2 - y * size, size });
    }
  }
  return tiles;
}
