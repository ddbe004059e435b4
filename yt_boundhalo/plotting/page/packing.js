// Undoes plotting/packing.py.

export async function unpack(text, Type) {
  const binary = atob(text);
  const compressed = new Uint8Array(binary.length);
  for (let i = 0; i < binary.length; i++) compressed[i] = binary.charCodeAt(i);
  const stream = new Blob([compressed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const width = Type.BYTES_PER_ELEMENT;
  const count = planes.length / width;
  const bytes = new Uint8Array(planes.length);
  for (let byte = 0; byte < width; byte++) {
    for (let k = 0; k < count; k++) bytes[k * width + byte] = planes[byte * count + k];
  }
  return new Type(bytes.buffer);
}

// Replace the packed texts among an object's values by arrays of these types.
export async function unpackInPlace(owner, types) {
  for (const [name, Type] of Object.entries(types)) owner[name] = await unpack(owner[name], Type);
}

// Columns of one length that lie end to end, by their names.
export function split(values, names) {
  const length = values.length / names.length;
  const columns = Object.create(null); // so that no name of a user's can be mistaken for a method
  names.forEach((name, k) => (columns[name] = values.subarray(k * length, (k + 1) * length)));
  return columns;
}
