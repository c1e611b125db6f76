export const GROUPS = {
  each: "auth.claims.?groups.orValue([])",
  user: "${principal}",
  relation: "member",
  object: "group:${item}",
};
export const read = { match: { path: "/{id}" }, action: "viewer", resource: "document:${params.id}" };
