import type { NextConfig } from "next";

export default {
  trailingSlash: true, // as in WordPress's own addresses
  agentRules: false, // or `next dev` writes an AGENTS.md here
  experimental: { agentUpgrade: false }, // or each build looks online for a newer Next.js
} satisfies NextConfig;
