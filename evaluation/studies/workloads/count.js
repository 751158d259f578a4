#!/usr/bin/env node
// Copies the package's texts, and replaces each copy with the number of its words.
const fs = require("fs");
const path = require("path");

async function count(folder) {
  let total = 0;
  for (const entry of await fs.promises.readdir(folder, { withFileTypes: true })) {
    const name = path.join(folder, entry.name);
    if (entry.isDirectory()) {
      total += await count(name);
      continue;
    }
    const words = (await fs.promises.readFile(name, "utf8")).split(" ").length;
    fs.writeFileSync(`${name}.count`, `${fs.statSync(name).size} bytes, ${words} words\n`);
    fs.rmSync(name, { force: true });
    total += words;
  }
  return total;
}

fs.cpSync(path.join(__dirname, "texts"), process.argv[2], { recursive: true });
count(process.argv[2]).then(console.log);
