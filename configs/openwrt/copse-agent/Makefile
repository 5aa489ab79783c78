# The agent as a package of an OpenWrt feed, built from this checkout.

include $(TOPDIR)/rules.mk

PKG_NAME:=copse-agent
PKG_VERSION:=0.1.0
PKG_RELEASE:=1

PKG_BUILD_DEPENDS:=golang/host
PKG_BUILD_PARALLEL:=1
PKG_BUILD_FLAGS:=no-mips16

GO_PKG:=github.com/copse-mesh/copse
GO_PKG_BUILD_PKG:=$(GO_PKG)/cmd/copse-agent
GO_PKG_LDFLAGS_X:=$(GO_PKG)/internal/version.release=$(PKG_VERSION)

COPSE_CHECKOUT:=$(realpath $(CURDIR)/../../..)

include $(INCLUDE_DIR)/package.mk
include $(TOPDIR)/feeds/packages/lang/golang/golang-package.mk

# GO_PKG_GCFLAGS would reach only the main package, so these go straight to `go install`.
ifneq ($(filter mips mipsle,$(GO_ARCH)),)
  Build/Compile=$(call GoPackage/Build/Compile,$(shell sed -n "s/^-.*/'&'/p" $(COPSE_CHECKOUT)/packaging/mips.flags))
endif

define Package/copse-agent
  SECTION:=net
  CATEGORY:=Network
  SUBMENU:=Routing and Redirection
  TITLE:=Mesh routing agent of Copse
  DEPENDS:=$(GO_ARCH_DEPENDS) @IPV6
endef

define Package/copse-agent/description
  Keeps a router in the trees that a Copse controller plans, and repairs them
  without it. Install kmod-vxlan too, with kmod-nf-conntrack-netlink for route
  mode or kmod-nft-bridge for bridge mode. Fair shares need kmod-ifb and
  kmod-sched-core.
endef

define Package/copse-agent/conffiles
/etc/config/copse
endef

define Build/Prepare
	$(INSTALL_DIR) $(PKG_BUILD_DIR)
	$(CP) $(addprefix $(COPSE_CHECKOUT)/,go.mod go.sum agent cmd driver internal) $(PKG_BUILD_DIR)/
endef

define Package/copse-agent/install
	$(INSTALL_DIR) $(1)/usr/bin $(1)/usr/libexec $(1)/etc/copse $(1)/etc/config $(1)/etc/init.d $(1)/etc/uci-defaults $(1)/lib/upgrade/keep.d
	$(INSTALL_BIN) $(GO_PKG_BUILD_BIN_DIR)/copse-agent $(1)/usr/bin/copse-agent
	$(INSTALL_CONF) ./files/copse.config $(1)/etc/config/copse
	$(INSTALL_BIN) ./files/copse.init $(1)/etc/init.d/copse
	$(INSTALL_BIN) ./files/copse.hook $(1)/usr/libexec/copse-hook
	$(INSTALL_BIN) ./files/copse.firewall $(1)/etc/uci-defaults/90-copse-firewall
	$(INSTALL_DATA) ./files/copse.keep $(1)/lib/upgrade/keep.d/copse
endef

$(eval $(call GoBinPackage,copse-agent))
$(eval $(call BuildPackage,copse-agent))
