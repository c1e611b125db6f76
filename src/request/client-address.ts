import { z } from "zod";
import { parseAddress, rangeSchema, rangeTest } from "../lib/address-ranges.js";
import type { PlainRequest } from "../lib/request.js";

const WITH_PORT = /^\[([^\]]+)\](?::\d+)?$|^([\d.]+):\d+$/;

export const proxiesSchema = z
  .array(rangeSchema)
  .describe("The proxies whose X-Forwarded-For is believed, as addresses or CIDR ranges.");

/**
 * The nearest address that is not a trusted proxy's: each proxy vouches only for the hop before it. Gives
 * `""` when that hop is unreadable, since a proxy's own address might pass a test for an internal network.
 */
export function clientAddressReader(
  trustedProxies: z.infer<typeof proxiesSchema> = [],
): (request: PlainRequest) => string {
  const isTrusted = rangeTest(trustedProxies);

  return ({ source, headers }) => {
    const forwarded = trustedProxies.length > 0 ? headers.get("x-forwarded-for") : undefined;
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
