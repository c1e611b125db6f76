import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import { z } from "zod";
import type { PlainRequest } from "../lib/request.js";

type Address = ipaddr.IPv4 | ipaddr.IPv6;
type Range = [network: Address, bits: number];

const WITH_PORT = /^\[([^\]]+)\](?::\d+)?$|^([\d.]+):\d+$/;
const MAPPED_PREFIX_BITS = 96;

export const proxiesSchema = z
  .array(
    z.string().refine((text) => parseRange(text) !== undefined, {
      error: "expected an address or a CIDR range, such as 10.0.0.0/8 or fd00::/8",
    }),
  )
  .describe("The proxies whose X-Forwarded-For is believed, as addresses or CIDR ranges.");

/**
 * The nearest address that is not a trusted proxy's: each proxy vouches only for the hop before it. Gives
 * `""` when that hop is unreadable, since a proxy's own address might pass a test for an internal network.
 */
export function clientAddressReader(
  trustedProxies: z.infer<typeof proxiesSchema> = [],
): (request: PlainRequest) => string {
  const ranges = trustedProxies.map(parseRange).filter((range) => range !== undefined);
  const isTrusted = (address: Address) =>
    ranges.some((range) => range[0].kind() === address.kind() && address.match(range));

  return ({ source, headers }) => {
    const forwarded = ranges.length > 0 ? headers.get("x-forwarded-for") : undefined;
    if (!forwarded && !source.address.includes(":")) return source.address;

    const hops = forwarded ? forwarded.split(",") : [];
    let client = parseAddress(source.address);
    while (client && isTrusted(client)) {
      const hop = hops.pop()?.trim();
      if (hop === undefined) break;
      if (hop !== "") client = parseAddress(hop.replace(WITH_PORT, "$1$2"));
    }
    return client?.toString() ?? "";
  };
}

/** Only the standard notations: ipaddr.js alone would also take octal, hex and short forms. */
function parseAddress(text: string): Address | undefined {
  const [address = ""] = text.split("%", 1);
  return isIP(address) && ipaddr.isValid(address) ? ipaddr.process(address) : undefined;
}

function parseRange(text: string): Range | undefined {
  const [, base = "", prefix] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const network = parseAddress(base);
  if (!network) return undefined;
  const width = network.kind() === "ipv4" ? 32 : 128;
  const isMapped = width === 32 && base.includes(":");
  const bits = prefix === undefined ? width : Number(prefix) - (isMapped ? MAPPED_PREFIX_BITS : 0);
  return bits >= 0 && bits <= width ? [network, bits] : undefined;
}
